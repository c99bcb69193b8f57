"""The edge of the domain: classifying, metering, marking and shaping what arrives."""
