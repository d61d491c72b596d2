"""The radio link: precoders, stream choice, SINR and objectives, in plain float64."""
