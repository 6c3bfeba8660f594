# Every key of version 1. This file must never change: it stands for what users have stored.
version: 1
camera: {type: perspective, position: [0, 1.5, 4], look_at: [0, 0.5, 0], up: [0, 1, 0], fov: 40, aperture: 0.02, focus_distance: 4}
image: {width: 48, height: 32, samples: 256, seed: 3, filter: tent, transparent: false, exposure: 0.5, tonemap: soft}
integrator: {type: path, bounces: 6, clamp: 100}
materials:
  clay: {type: diffuse, color: "#c08060", alpha: 0.9, alpha_cutoff: 0.5, alpha_texture: tile.png}
  tiles:
    type: principled
    color_texture: {file: tile.png, scale: [4, 4], offset: [0.25, 0], wrap: mirror, nearest: true, srgb: true}
    roughness: 0.8
    roughness_texture: {file: tile.png, channel: g}
    metallic: 0.2
    metallic_texture: tile.png
    normal_texture: tile.png
    normal_scale: 0.1
    ior: 1.4
  steel: {type: metal, color: [0.8, 0.8, 0.9], roughness: 0.4}
  glass: {type: glass, color: [0.9, 1, 0.9], ior: 1.5, roughness: 0.1}
  lamp: {type: diffuse, emission: 2, emission_texture: tile.png}
objects:
  - {type: mesh, file: pyramid.obj, material: clay, smooth: false, vertex_colors: true, fit: 1.2, rotate: [0, 30, 0], translate: [-1, 0, 0]}
  - {type: sphere, center: [1, 0.5, 0], radius: 0.5, material: glass}
  - {type: box, center: [0, 0.25, 0], size: [0.5, 0.5, 1], scale: [1, 2, 1], material: steel}
  - {type: quad, scale: 4, material: tiles}
  - {type: quad, corners: [[-2, 1, -2], [0, 1, -2], [0, 2, -2], [-2, 2, -2]], material: lamp}
  - {type: sphere, center: [2, 1.5, -1], radius: 0.2, emission: [3, 2, 1]}
lights:
  - {type: point, position: [0, 3, 2], intensity: [5, 5, 5]}
  - {type: sun, direction: [1, -2, -1], irradiance: 1, angle: 5}
  - {type: environment, file: tile.png, color: [0.8, 0.9, 1], scale: 0.4, rotate: 45}
