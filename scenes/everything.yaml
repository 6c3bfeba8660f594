# A mesh, a distance field, a point cloud and a volume, which light and shadow each other.
version: 1
camera: {position: [0, 1.35, 4.9], look_at: [0, 0.66, 0], fov: 24}
image: {width: 720, height: 400, samples: 36}
materials:
  gold: {type: metal, color: [1, 0.76, 0.34], roughness: 0.35}
  coral: {type: principled, color: [0.8, 0.12, 0.06], roughness: 0.3}
  porcelain: {type: principled, color: [0.8, 0.78, 0.72], roughness: 0.3}
  floor: {type: diffuse, color: [0.2, 0.22, 0.24]}
objects:
  - {type: mesh, file: ../assets/bunny.ply, material: gold, smooth: true, fit: 0.85, rotate: [0, 25, 0], translate: [-1.05, 0, 0.1]}
  - {type: ddf, file: ../assets/bunny.ddf, material: coral, fit: 0.75, translate: [0.15, 0, 0.65]}
  - {type: points, file: ../assets/bunny.ply, material: porcelain, fit: 0.9, rotate: [0, -20, 0], translate: [1.05, 0, 0]}
  - {type: volume, file: ../assets/smoke.nrrd, density: 22, albedo: 0.92, scale: 1.35, translate: [-0.25, 0, -0.15]}
  - {type: quad, material: floor, scale: 200}
lights:
  - {type: sun, direction: [1, -0.8, -0.25], irradiance: [3, 2.6, 2.1], angle: 12}
  - {type: studio, scale: 0.45}
