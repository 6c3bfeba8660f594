# One ball of each material in front, and three bunnies behind, which share one mesh.
version: 1
camera: {position: [0, 2.9, 9.5], look_at: [0, 0.72, -0.6], fov: 19, aperture: 0.04, focus_distance: 9.2}
image: {width: 1000, height: 420, samples: 128}
integrator: {type: path, bounces: 12}
materials:
  floor: {type: principled, color: [0.3, 0.31, 0.34], color_texture: {file: ../assets/checker.png, scale: 40, nearest: true}, roughness: 0.6}
  clay: {type: diffuse, color: [0.75, 0.7, 0.62]}
  plastic: {type: principled, color: [0.7, 0.04, 0.03], roughness: 0.15}
  chrome: {type: metal, color: [0.92, 0.93, 0.95], roughness: 0}
  gold: {type: metal, color: [1.0, 0.74, 0.3], roughness: 0.35}
  glass: {type: glass, ior: 1.5, roughness: 0}
  frosted: {type: glass, color: [0.75, 0.92, 1.0], ior: 1.5, roughness: 0.3}
  copper: {type: metal, color: [0.95, 0.6, 0.48], roughness: 0.25}
  porcelain: {type: principled, color: [0.85, 0.85, 0.82], roughness: 0.1}
  jade: {type: principled, color: [0.04, 0.36, 0.24], roughness: 0.25}
objects:
  - {type: quad, material: floor, scale: 40, rotate: [0, 45, 0]}
  - {type: sphere, center: [-2.875, 0.48, 0.6], radius: 0.48, material: clay}
  - {type: sphere, center: [-1.725, 0.48, 0.6], radius: 0.48, material: plastic}
  - {type: sphere, center: [-0.575, 0.48, 0.6], radius: 0.48, material: chrome}
  - {type: sphere, center: [0.575, 0.48, 0.6], radius: 0.48, material: gold}
  - {type: sphere, center: [1.725, 0.48, 0.6], radius: 0.48, material: glass}
  - {type: sphere, center: [2.875, 0.48, 0.6], radius: 0.48, material: frosted}
  - {type: mesh, file: ../assets/bunny.ply, material: copper, smooth: true, fit: 1.7, rotate: [0, 35, 0], translate: [-2.6, 0, -1.9]}
  - {type: mesh, file: ../assets/bunny.ply, material: porcelain, smooth: true, fit: 1.7, rotate: [0, 20, 0], translate: [0, 0, -1.9]}
  - {type: mesh, file: ../assets/bunny.ply, material: jade, smooth: true, fit: 1.7, rotate: [0, 5, 0], translate: [2.6, 0, -1.9]}
lights:
  - {type: studio, scale: 1.2}
