"""What outlasts the daemon: clients' writes, the audit trail, controllers' checkpoints and history."""
