"""Plans jobs on files, runs them and records the results. Nothing here touches the terminal."""
