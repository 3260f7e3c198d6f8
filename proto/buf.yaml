version: v2
lint:
  use:
    - STANDARD
    - COMMENTS
breaking:
  use:
    - FILE
    - FIELD_NO_DELETE_UNLESS_NAME_RESERVED
    - FIELD_NO_DELETE_UNLESS_NUMBER_RESERVED
  # The changelog announces these breaks. The exceptions go when the next release's image is made.
  ignore_only:
    # RouteStatus.tracked_buses and tracked_trips.
    FIELD_NO_DELETE:
      - headwayd/v1/status.proto
