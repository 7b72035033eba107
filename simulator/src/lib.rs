//! Runs Ringspace on a simulated disk, clock and scheduler, and checks that nothing is lost.
