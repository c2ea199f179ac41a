"""Streams of people come and go with no common deadline. Nothing in the core imports this folder.

The method `routes` (solver) fits a map to single trips: trips, lattice, choice, fit, selection.
What-ifs (prediction) add the queues: floor, mesh, journeys, speed, capacity, queues, transmission.
"""
