// The unit square in unstructured triangles, about as wide as the flow cell's coarsest.
// To make the mesh:  gmsh -2 -format msh41 square.geo -o square.msh

size = 1 / 7;
Point(1) = {0, 0, 0, size};
Point(2) = {1, 0, 0, size};
Point(3) = {1, 1, 0, size};
Point(4) = {0, 1, 0, size};
For i In {1:4}
  Line(i) = {i, i % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Physical Surface("rock") = {1};
