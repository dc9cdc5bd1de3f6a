"""What is measured on sampled outbreaks, how sure each mean is, and when to stop sampling."""
