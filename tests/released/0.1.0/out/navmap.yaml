# In metres from the origin in map.json.
image: navmap.pgm
mode: trinary
resolution: 0.2
origin: [-1.200000, -0.400000, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
