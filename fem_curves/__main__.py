from fem_curves.apps.main import main

raise SystemExit(main())
