site_name: holiglm-py
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight]
extra_css: [assets/manual.css]
markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.snippets: {check_paths: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              # The shared options reach each function as **options.
              warn_unknown_params: false
            docstring_section_style: list
            # The last two patterns are constructors that only the package calls.
            filters: ["!^_", "!^from_estimates?$", "!^of$"]
            heading_level: 3
            inherited_members: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_overloads: false
            show_source: false
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Tutorial:
      - Overview: index.md
      - Tutorial: tutorial.md
      - Whole analyses:
          - Quickstart: vignettes/quickstart.md
          - Best subsets: vignettes/best_subsets.md
          - A credit scorecard: vignettes/scorecard.md
          - An insurance tariff: vignettes/insurance.md
          - A fair mortgage score: vignettes/fairness.md
          - Relative risks: vignettes/relative_risks.md
          - A monotone curve: vignettes/monotone_curve.md
          - A composition: vignettes/compositional.md
          - Bayesian dose and response: vignettes/bayes.md
          - Another solver: vignettes/export.md
  - Guides:
      - Specify a model:
          - Families and weights: families.md
          - Formulas: formulas.md
          - Untidy data: untidy-data.md
          - Selecting variables: selection.md
          - Constraints: constraints.md
          - Monotone and convex shapes: shapes.md
          - Fairness: fairness.md
          - Scorecards and tariffs: scorecards.md
      - Fit and judge it:
          - When the search does not finish: engines.md
          - Summaries, effects and plots: results.md
          - Intervals and p-values: inference.md
          - Validation: validation.md
          - Bayesian models: bayes.md
      - Hand it over:
          - Saving and loading: storage.md
          - SQL: sql.md
          - scikit-learn: sklearn.md
      - Go further:
          - Dask: dask.md
          - cvxpy and outside solvers: export.md
          - Cones on arrays: cones.md
  - Reference:
      - API:
          - Overview: api.md
          - Fitting: reference/fitting.md
          - Constraints: reference/constraints.md
          - Families: reference/families.md
          - Fit: reference/fit.md
          - Other results: reference/results.md
          - Errors and warnings: reference/errors.md
          - Cones: reference/cones.md
          - scikit-learn: reference/sklearn.md
      - Moving from R: from-r.md
      - Performance: performance.md
      - Changelog: changelog.md
  - Internals:
      - Architecture: architecture.md
      - Losses and cone forms: internals/families.md
      - CIRLS and the search: internals/search.md
      - The local search: internals/local-search.md
      - The bounds of the general search: internals/bounds.md
      - The Gaussian search: internals/gaussian-search.md
      - The conic engine: internals/conic.md
      - How the intervals are built: internals/intervals.md
      - How parity is met: internals/parity.md
