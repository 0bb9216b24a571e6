"""Strong and weak scaling of the whole command over a list of rank counts."""

from sam_hpc import Job

from .harness import LAUNCHER, job_file, new_parser, overrides_from, plot_rows, timed_run, write_rows


def main() -> None:
    parser = new_parser(__doc__, "scaling")
    parser.add_argument("--jobs", nargs="+", default=["morse_bath_4", "i2_kr_108"], help="shipped names or job files")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--kinds", nargs="+", choices=["strong", "weak"], default=["strong", "weak"])
    parser.add_argument("--launcher", default=LAUNCHER, help="default: %(default)s")
    parser.add_argument("--repeats", type=int, default=1, help="the best time of this many counts")
    parser.add_argument("--set", action="append", default=[], metavar="TABLE.KEY=VALUE")
    arguments = parser.parse_args()
    overrides, output, rows = overrides_from(arguments.set), arguments.output, []
    for name in arguments.jobs:
        sampling = Job.load(job_file(name), overrides).to_dict()["sampling"]
        key = "trajectories" if sampling["kind"] == "monte-carlo" else "replicas"
        timed_run(name, overrides | {f"sampling.{key}": 1, "propagation.steps": 16}, output)  # warms the cache
        first, times = arguments.ranks[0], {}
        for kind in arguments.kinds:
            for ranks in arguments.ranks:
                size = sampling[key] * (ranks if kind == "weak" else first) // first
                sized = overrides | {f"sampling.{key}": size}
                if (ranks, size) not in times:
                    runs = (timed_run(name, sized, output, ranks, arguments.launcher) for _ in range(arguments.repeats))
                    times[ranks, size] = min(run.seconds for run in runs)
                speed_up = times[first, sampling[key]] / times[ranks, size] * size / sampling[key]
                rows.append(
                    {
                        "job": name,
                        "kind": kind,
                        "ranks": ranks,
                        "size": size,
                        "seconds": times[ranks, size],
                        "speed_up": speed_up,
                        "efficiency": speed_up * first / ranks,
                    }
                )
    write_rows(output / "scaling.csv", rows)
    plot_rows(output / "scaling.png", rows, ["job", "kind"], "ranks", "efficiency", logarithmic=False)


if __name__ == "__main__":
    main()
