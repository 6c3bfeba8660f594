# A ball of 5 mm from a colour 3D printer: each voxel is one of five translucent resins. Lengths are millimetres.
version: 1
camera: {position: [4, 8, 15], look_at: [0, 2.2, 0], fov: 24}
image: {width: 360, height: 360, samples: 48}
materials:
  table: {type: diffuse, color: [0.32, 0.3, 0.28]}
objects:
  - {type: volume, file: ../assets/globe.zip, translate: [0, -0.11, 0]}
  - {type: quad, material: table, scale: 200}
lights:
  - {type: studio, scale: 1.2}
