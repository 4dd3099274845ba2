import resource


def capped():
    """For `preexec_fn`: as `ulimit -v` of 4 GB."""
    resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
