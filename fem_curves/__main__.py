from fem_curves.cli.main import main

raise SystemExit(main())
