# A column of smoke in the evening sun. `density` is the extinction, per unit of length, of a voxel whose value is 1.
version: 1
camera: {position: [0.4, 0.6, 3.3], look_at: [0.1, 0.58, 0], fov: 23}
image: {width: 480, height: 480, samples: 48}
materials:
  ground: {type: diffuse, color: [0.16, 0.15, 0.14]}
objects:
  - {type: volume, file: ../assets/smoke.nrrd, density: 45, albedo: 0.9, anisotropy: 0.3}
  - {type: quad, material: ground, scale: 200}
lights:
  - {type: sun, direction: [1, -0.75, -0.3], irradiance: [6, 4.8, 3.6], angle: 4}
  - {type: environment, color: [0.1, 0.17, 0.32]}
