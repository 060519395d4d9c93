module peerline/shaper

go 1.26.0
