# The Stanford bunny in glazed terracotta, under studio lamps.
version: 1
camera: {position: [-0.55, 1.05, 3.0], look_at: [0.03, 0.45, 0], fov: 25}
image: {width: 640, height: 480, samples: 64}
integrator: {type: path, bounces: 8}
materials:
  glaze: {type: principled, color: [0.72, 0.24, 0.1], roughness: 0.28}
  paper: {type: diffuse, color: [0.42, 0.46, 0.5]}
objects:
  - {type: mesh, file: ../assets/bunny.ply, material: glaze, smooth: true, fit: 1}
  - {type: quad, material: paper, scale: 20}
lights:
  - {type: studio, scale: 1.25}
