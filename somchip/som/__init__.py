"""The spiking self-organising map: its spec, network, stimulus, training and scores."""
