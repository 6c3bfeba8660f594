# The same scene as bunny.yaml, with the bunny as a distance field of the `fast` preset, which is mostly a grid.
version: 1
camera: {position: [-0.7, 1.5, 3.0], look_at: [0.04, 0.43, 0], fov: 23}
image: {width: 640, height: 480, samples: 64}
integrator: {type: path, bounces: 8}
materials:
  porcelain: {type: principled, color: [0.8, 0.72, 0.6], roughness: 0.25}
  paper: {type: diffuse, color: [0.035, 0.11, 0.16]}
objects:
  - {type: ddf, file: ../assets/bunny.ddf, material: porcelain, safety_factor: 0.9, fit: 1}
  - {type: quad, material: paper, scale: 20}
lights:
  - {type: studio, rotate: -25, scale: 1.1}
