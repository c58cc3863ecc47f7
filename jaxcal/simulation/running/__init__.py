"""How runs are computed: programs, devices and executors."""
