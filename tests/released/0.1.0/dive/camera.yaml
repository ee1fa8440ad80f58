image_width: 200
image_height: 150
camera_name: simulated
camera_matrix:
  rows: 3
  cols: 3
  data: [173.20508075688775, 0.0, 101.0, 0.0, 173.20508075688775, 73.8, 0.0, 0.0, 1.0]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.1, 0.025, 0.0, 0.0, 0.0]
