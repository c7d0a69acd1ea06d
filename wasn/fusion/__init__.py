"""The fusion: takes in the nodes, drives the engine, and publishes what it makes."""
