"""A post-filter for walkers who overlap: a small convolutional network that mends their low harmonics.

Below about 1 kHz a small array hardly tells directions apart, and least of all for people who walk or cross. So the
spatial model gives some harmonics to the wrong voice, and those bins hold most of the energy. What is left to go by is
how speech looks: harmonics start, glide and end together. The network sees the separated parts of the first
microphone, and mixes them anew in each cell. It makes up no sound. recipes/walkers fits it.
"""
