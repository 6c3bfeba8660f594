# Sunlight through coloured panes into haze, a liquid in a glass ball, and smoke that glows.
version: 1
camera: {position: [1.5, 1.05, 3.3], look_at: [-0.15, 0.6, 0], fov: 32}
image: {width: 640, height: 400, samples: 64}
integrator: {bounces: 12}
materials:
  plaster: {color: [0.55, 0.52, 0.48]}
  clear: {type: glass}
  amber: {type: glass, thin: true, color: [1, 0.55, 0.12]}
  blue: {type: glass, thin: true, color: [0.15, 0.4, 1]}
  wine: {type: glass, ior: 1.33, medium: {density: [1, 14, 10], albedo: 0}}
  haze: {type: boundary, medium: {density: 0.1, albedo: 1, anisotropy: 0.3}}
objects:
  - {type: quad, material: plaster, scale: 8}
  - {type: box, material: plaster, center: [0, 1.25, -1.05], size: [6, 2.5, 0.1]}
  - {type: box, material: plaster, center: [0.9, 2.55, 0.5], size: [4.3, 0.1, 3.2]}
  # The wall on the left, around a window of three panes.
  - {type: box, material: plaster, center: [-1.2, 0.25, 0.5], size: [0.1, 0.5, 3]}
  - {type: box, material: plaster, center: [-1.2, 1.95, 0.5], size: [0.1, 1.1, 3]}
  - {type: box, material: plaster, center: [-1.2, 0.95, -0.8], size: [0.1, 0.9, 0.4]}
  - {type: box, material: plaster, center: [-1.2, 0.95, 1.3], size: [0.1, 0.9, 1.4]}
  - {type: quad, material: amber, scale: [0.45, 1, 0.2], rotate: [0, 0, 90], translate: [-1.2, 0.95, -0.4]}
  - {type: box, material: clear, center: [-1.2, 0.95, 0], size: [0.01, 0.9, 0.4]}
  - {type: quad, material: blue, scale: [0.45, 1, 0.2], rotate: [0, 0, 90], translate: [-1.2, 0.95, 0.4]}
  - {type: box, material: haze, center: [0.2, 0.75, 0], size: [2.7, 1.5, 2]}
  - {type: sphere, material: clear, center: [0.75, 0.22, 0.85], radius: 0.22}
  - {type: sphere, material: wine, center: [0.75, 0.22, 0.85], radius: 0.18}
  - {file: ../assets/smoke.nrrd, emission_file: ../assets/smoke.nrrd, temperature: 2300, emission: 4, density: 6, albedo: 0.2, translate: [0.45, 0, -0.6]}
lights:
  - {type: sun, direction: [1, -0.75, 0.05], irradiance: 9, angle: 0.53}
  - {type: environment, color: [0.06, 0.08, 0.12]}
