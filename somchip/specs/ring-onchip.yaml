# The ring with its input layer and their oscillator on the same chip.
# 'somchip show ring' explains the other keys.
format: 1
name: ring-onchip
board: chip128

map:
  shape: 10
  wrap: true

# The host sends each input neuron a steady train. One inhibitory neuron hears them all and holds
# them back for most of a cycle; the one with the strongest current then escapes first.
# These neurons share the map's biases, and its lateral time constants. Excitation is slow, so that
# the inhibitory neuron can be driven well past threshold and still let the last input through.
encoder:
  bank: 10
  cycle: 25 ms
  power: 1.45
  oscillator:
    strongest: 4      # the current of the best-tuned input
    weakest: 2.4
    rate: 2 kHz       # the train that carries the strongest current
    excitation: 2.45  # from each input to the inhibitory neuron
    inhibition: 620   # and back

neuron:
  tau_m: 3 ms
  refractory: 10 ms
  reset: -1
  noise: 0

plastic:
  weight: 5.4
  low: 0.038
  tau: 2.1 ms
  synapses: 2
  state: {mean: 0.67, sd: 0.1}
  match_at: 1.65 ms

learning:
  theta_v: -0.31
  a: 0.0145
  b: 0.031
  tau_calcium: 18.6 ms
  up: [0.12, 10]
  down: [0.235, 3.92]

lateral:
  radius: 3.75
  surround: 5
  spread: 7
  excitation: {weight: 8.5, tau: 2 ms}
  inhibition: {weight: 70, tau: 4.5 ms}

training:
  steps: 4000
  cycles: 5

# Binary synapses, with several for each input.
variants:
  binary:
    encoder:
      power: 1.73
      oscillator: {weakest: 2.41, excitation: 2.57, inhibition: 690}
    neuron: {tau_m: 3.26 ms, refractory: 9 ms, floor: -1}
    plastic:
      weight: 2.17
      low: 0.143
      tau: 2.05 ms
      synapses: 5
      state: {mean: 0.719, sd: 0, binary: true}
      match_at: 1.65 ms
    learning:
      theta_v: -0.625
      a: 0.0165
      b: 0.0328
      tau_calcium: 17.5 ms
      up: [0.13, 10]
      down: [0.13, 10]
      drift: 0.1 /s
    lateral:
      radius: 3.97
      excitation: {weight: 7.65, tau: 2 ms}
      inhibition: {weight: 78.5, tau: 4.5 ms}
      levels: 8
