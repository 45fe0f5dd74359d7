// A 1 × 1 × 2 block of hexahedra, prisms, pyramids and tetrahedra. Gmsh 4.15 made the meshes:
//   gmsh -3 block.geo -format msh41 -o block_41.msh
//   gmsh -3 block.geo -format msh22 -order 2 -bin -o block_22_quadratic.msh

Point(1) = {0, 0, 0, 1};
Extrude {1, 0, 0} { Point{1}; Layers{2}; }
quadrilaterals[] = Extrude {0, 0.5, 0} { Curve{1}; Layers{1}; Recombine; };
triangles[] = Extrude {0, 0.5, 0} { Curve{quadrilaterals[0]}; Layers{1}; };
hexahedra[] = Extrude {0, 0, 1} { Surface{quadrilaterals[1]}; Layers{1}; Recombine; };
prisms[] = Extrude {0, 0, 1} { Surface{triangles[1]}; Layers{1}; Recombine; };
cap[] = Extrude {0, 0, 1} { Surface{hexahedra[0], prisms[0]}; };

Physical Curve("borehole", 1) = {1};
Physical Surface("base", 2) = {quadrilaterals[1], triangles[1]};
Physical Surface("contact", 3) = {hexahedra[0], prisms[0]};
Physical Surface("skin", 4) = CombinedBoundary { Volume{:}; };
Physical Volume("lower", 5) = {hexahedra[1], prisms[1]};
Physical Volume("upper", 6) = {cap[1], cap[7]};
