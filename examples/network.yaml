# Ten neurons that compete for ten inputs.
inputs: {u: 10}
populations:
  v: {size: 10, tau_m: 3 ms, refractory: 9 ms}
projections:
  - {from: u, to: v, kind: plastic, connect: all, weight: 14, tau: 2.4 ms}
  - {from: v, to: v, kind: inhibitory, connect: all, weight: 15, tau: 4.5 ms}
