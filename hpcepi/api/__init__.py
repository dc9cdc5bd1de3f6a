"""The public functions. Each builds a job, hands it to the runtime, and returns the Dataset."""
