use sto_bench::cli;

#[test]
fn a_value_past_a_limit_is_refused_by_name() {
    for (command, named) in [
        ("vacation -c0", "-c"),
        ("vacation -q101", "--queried"),
        ("vacation -u101", "--user"),
        ("vacation -n0", "--queries"),
        ("vacation -r99999999", "--relations"),
        ("vacation -q1 -r10", "leaves no row"),
        ("vacation -c2 --threads 3", "--threads"),
        ("vacation --predicates", "does not take --predicates"),
        ("vacation --boosted --words", "--boosted"),
        ("kmeans --at-commit", "does not take --at-commit"),
        ("kmeans --arrays", "does not take --arrays"),
        ("intruder --words", "does not take --words"),
        ("nonblocking-list --all-stm", "does not take --all-stm"),
        ("kmeans -m3 -n4", "--min-clusters"),
        ("kmeans -tNaN", "--threshold"),
        ("kmeans -b", "--input"),
        ("kmeans --points 60000000 --dimensions 4000", "--points times --dimensions"),
        ("labyrinth -x0", "--x-cost"),
        ("labyrinth --width 4096 --height 4096", "--width times --height times --depth"),
        ("labyrinth --width 1 --height 1 --depth 1", "two cells"),
        ("labyrinth -t1024", "--threads"),
        ("genome -g10 -s11", "--segment-length"),
        ("genome -n1000000000", "--segments (-n) times"),
        ("genome -g1000000", "--gene-length (-g) times"),
        ("genome -g500 -s3 -n5000", "overlap too little"),
        ("intruder -a101", "--attacks"),
        ("intruder -l65536 -n65536", "--flows (-n) times"),
        ("intruder -s1 --seed 2", "--seed"),
        ("bayes -v65", "--variables"),
        ("bayes -e-2", "--edges"),
        ("bayes -i0", "--insert-penalty"),
    ] {
        let error = cli::run(command.split(' ').chain(["--engine", "mutex"]))
            .expect_err(command)
            .to_string();
        assert!(error.contains(named), "{command}: {error}");
    }
}

#[test]
fn an_engine_that_cannot_run_the_application_is_refused() {
    for command in ["genome --engine fast-stm", "genome --engine seq -t2"] {
        let error = cli::run(command.split(' ')).expect_err(command).to_string();
        assert!(error.starts_with("--engine"), "{command}: {error}");
    }
}
