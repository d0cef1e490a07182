fixes:
  - |
    When the noise that twins taught cannot be undone on some counts, which then get readout
    correction only, the report's ``twins`` entry now has ``used`` false and gives the reason.
