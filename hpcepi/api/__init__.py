"""The public functions: build a job, hand it to the runtime, return the Dataset."""
