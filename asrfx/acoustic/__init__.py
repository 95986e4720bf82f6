"""Gaussians, HMM topologies, tying trees and the acoustic model."""
