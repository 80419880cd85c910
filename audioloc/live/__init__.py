"""Listening as it happens.

source (device or replay) -> capture thread -> mix.wav
                                            -> backlog -> Stream -> terminal, JSON lines, browser
"""
