version: 1
camera: {position: [0, 1, 4], look_at: [0, 0.4, 0], fov: 30}
image: {width: 8, height: 8}
objects: [{type: box, center: [0, 0.5, 0]}, {type: quad, scale: 9}]
lights: [{type: environment}, {type: point, position: [1, 3, 2]}]
