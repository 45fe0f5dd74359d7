// A quarter of the unit disc. Gmsh 4.15 made the mesh:
//   gmsh -2 sector.geo -format msh41 -order 2 -o sector.msh

Point(1) = {0, 0, 0, 1};
Point(2) = {1, 0, 0, 1};
Point(3) = {0, 1, 0, 1};
Line(1) = {1, 2};
Circle(2) = {2, 1, 3};
Line(3) = {3, 1};
Curve Loop(1) = {1:3};
Plane Surface(1) = {1};
