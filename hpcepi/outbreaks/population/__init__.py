"""What happens to the population under each scenario: `hpcepi outbreak`."""
