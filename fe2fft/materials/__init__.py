"""The laws, and the contract that laws and cells share."""
