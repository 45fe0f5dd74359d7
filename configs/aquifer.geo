// Plan view of an imaginary valley aquifer, in map coordinates (metres). Water flows from west to east.
// To make the mesh:  gmsh -2 -format msh41 aquifer.geo -o aquifer.msh

east = 512000;
north = 5403000;
size = 145;

// The outline, anticlockwise from the south-west corner. Both ends meet the valley's sides at right
// angles, and the sides bend gently, because sharper corners would make the flow singular.
x[] = {0,   270, 540, 800, 1060, 1330, 1600, 1800, 2000, 2000, 1810, 1620, 1430, 1230, 980,  710,  460,  190,  0};
y[] = {380, 380, 290, 130, 30,   0,    70,   150,  150,  720,  720,  760,  870,  1020, 1160, 1200, 1140, 1040, 1040};
For i In {0:18}
  Point(i + 1) = {east + x[i], north + y[i], 0, size};
EndFor
For i In {1:19}
  Line(i) = {i, i % 19 + 1};
EndFor

// The lens of silt.
x[] = {800, 870, 1030, 1200, 1290, 1230, 1070, 890};
y[] = {690, 540, 430,  410,  490,  640,  760,  780};
For i In {0:7}
  Point(i + 101) = {east + x[i], north + y[i], 0, size};
EndFor
For i In {1:8}
  Line(i + 100) = {i + 100, i % 8 + 101};
EndFor

Curve Loop(1) = {1:19};
Curve Loop(2) = {101:108};
Plane Surface(1) = {1, 2};
Plane Surface(2) = {2};

Physical Curve("recharge", 1) = {19};
Physical Curve("river", 2) = {9};
Physical Curve("bedrock", 3) = {1:8, 10:18};
Physical Surface("gravel", 4) = {1};
Physical Surface("silt", 5) = {2};
