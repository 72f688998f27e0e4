version: "2"
run:
  build-tags: [relay, bench, soak, platforms]
linters:
  default: standard
  enable:
    - bodyclose
    - errorlint
    - misspell
    - nolintlint
    - unconvert
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
