// A 2 × 1 plate in two halves, with every sort of group. Gmsh 4.15 made the meshes:
//   gmsh -2 plate.geo -format msh22 -o plate_22.msh
//   gmsh -2 plate.geo -format msh22 -bin -o plate_22_binary.msh
//   gmsh -2 plate.geo -format msh22 -save_parametric -o plate_22_parametric.msh
//   gmsh -2 plate.geo -format msh22 -save_parametric -bin -o plate_22_parametric_binary.msh
//   gmsh -2 plate.geo -format msh22 -save_all -o plate_22_all.msh
//   gmsh -2 plate.geo -format msh40 -save_all -save_parametric -o plate_40.msh
//   gmsh -2 plate.geo -format msh41 -o plate_41.msh
//   gmsh -2 plate.geo -format msh41 -save_all -save_parametric -o plate_41_all_parametric.msh
//   gmsh -2 plate.geo -format msh41 -save_all -save_parametric -bin -o plate_41_binary.msh
//   gmsh -2 plate.geo -format msh41 -part 2 -part_ghosts -o plate_41_partitioned.msh
//   gmsh -2 plate.geo -format msh41 -order 3 -bin -o plate_41_cubic.msh
//   gmsh -2 plate.geo -format inp -o plate.inp

Point(1) = {0, 0, 0, 0.7};
Point(2) = {1, 0, 0, 0.7};
Point(3) = {2, 0, 0, 0.7};
Point(4) = {2, 1, 0, 0.7};
Point(5) = {1, 1, 0, 0.7};
Point(6) = {0, 1, 0, 0.7};
Point(7) = {5, 5, 5, 0.7};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6};
Curve Loop(2) = {7, -4, -3, -2};
Plane Surface(1) = {1};
Plane Surface(2) = {2};

Physical Point("well", 20) = {7};
Physical Curve(".left", 1) = {6};
Physical Curve("Río Grande", 2) = {-3};
Physical Curve("ends", 3) = {3, 6};
Physical Curve("fault", 4) = {7};
Physical Curve(5) = {1, 2};
Physical Surface("sand", 1) = {1};
Physical Surface("all", 2) = {1, 2};
