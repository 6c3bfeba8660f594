# The Cornell box (Goral et al. 1984), two units wide, with a lamp just under the ceiling.
version: 1
camera: {position: [0, 1, 3.9], look_at: [0, 1, 0], fov: 38}
image: {width: 512, height: 512, samples: 128, exposure: 0.6}
integrator: {type: path, bounces: 8}
materials:
  white: {type: diffuse, color: [0.73, 0.72, 0.69]}
  red: {type: diffuse, color: [0.62, 0.06, 0.05]}
  green: {type: diffuse, color: [0.13, 0.45, 0.1]}
objects:
  - {type: quad, material: white, corners: [[-1, 0, 1], [1, 0, 1], [1, 0, -1], [-1, 0, -1]]}    # floor
  - {type: quad, material: white, corners: [[-1, 2, -1], [1, 2, -1], [1, 2, 1], [-1, 2, 1]]}    # ceiling
  - {type: quad, material: white, corners: [[-1, 0, -1], [1, 0, -1], [1, 2, -1], [-1, 2, -1]]}  # back
  - {type: quad, material: red, corners: [[-1, 0, 1], [-1, 0, -1], [-1, 2, -1], [-1, 2, 1]]}
  - {type: quad, material: green, corners: [[1, 0, -1], [1, 0, 1], [1, 2, 1], [1, 2, -1]]}
  - {type: box, material: white, size: [0.6, 1.2, 0.6], rotate: [0, 18, 0], translate: [-0.34, 0.6, -0.3]}
  - {type: box, material: white, size: 0.6, rotate: [0, -17, 0], translate: [0.34, 0.3, 0.37]}
  - {type: quad, material: white, emission: [20, 16, 10.5], scale: [0.24, 1, 0.2], rotate: [180, 0, 0], translate: [0, 1.99, 0]}
