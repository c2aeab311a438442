# A 10 by 10 map with 25 interneurons learns a hierarchy of objects with binary features.
# --data takes a binary table or a .cxt file. 'somchip show ring' explains the shared keys.
format: 1
name: hierarchy
board: chip128

map:
  shape: 10x10
  wrap: true

# One inhibitory neuron stands amid each two by two map neurons, under the same biases.
interneurons:
  input_weight: 1       # fixed, from every feature
  responsiveness: 1     # scales the lateral weights onto them

# Each feature's input fires once a cycle, at a random time in one of two windows.
encoder:
  cycle: 25 ms
  ones: [0 ms, 2.7 ms]
  zeros: [3.1 ms, 10.1 ms]
  drop: 0               # the chance that a feature is hidden in a training step
  features: 4           # input weights suit objects with so many, and are scaled for others

neuron:
  tau_m: 3.6 ms
  refractory: 8.3 ms
  threshold: 1
  reset: -1
  noise: 0

plastic:
  weight: 6.3
  low: 0.017
  tau: 3 ms
  synapses: 1
  state: {mean: 0.5, sd: 0.3}  # more alike, so many would first fire at once as to overload the bus

learning:
  theta_v: -0.72
  a: 0.03
  b: 0.043
  tau_calcium: 15.2 ms
  up: [0.058, 10]
  down: [0.52, 10]

# Excitation falls to zero at the radius, a share of the largest distance. Inhibition rises from it.
lateral:
  radius: 0.32
  excitation: {to_map: 12, to_interneurons: 120, tau: 0.63 ms}
  # The slow stage comes first. The current is the same, and a volley cannot saturate the stage.
  inhibition: {to_map: 20, to_interneurons: 2, rise: 5 ms, tau: 1 ms}
  levels: 1             # of the weakest weight; more would send events faster than the mapper can

training:
  steps: 2000
  cycles: 5

testing:
  trials: 100
