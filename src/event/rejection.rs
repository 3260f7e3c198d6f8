//! The reasons for which a record is not used.

named_enum! {
    /// A rejection is why a record was not used. Its meaning says what to check if most of a source has it.
    pub enum Rejection {
        Malformed "malformed" "the record cannot be decoded; check the source's format and delimiter",
        Oversized "oversized" "the record or one of its ids is over the size limit",
        NoVehicle "no_vehicle" "no vehicle is named; check the vehicle_id column, or that taps.machines lists each device_id for that time",
        BadTime "bad_time" "the time is missing or unreadable; check the event_timestamp column",
        AmbiguousDate "ambiguous_date" "day and month could be either way round; set date_order to day_first or month_first",
        Rounded "rounded" "a spreadsheet has rounded the time or the vehicle id; export the file again without opening it in one",
        NotPositions "not_positions" "this feed has no positions, as TripUpdates and SIRI-ET have none; give the feed of VehiclePositions, or SIRI-VM",
        NoPosition "no_position" "the position is missing or is 0,0; check the latitude and longitude columns",
        Swapped "swapped_coordinates" "latitude and longitude are swapped; exchange them under [positions.columns]",
        OutsideArea "outside_area" "the position is outside the timetable's area; check that the GTFS is this network's",
        Repeated "repeated" "the same record came before",
        OutOfOrder "out_of_order" "a later position of this vehicle has already been used",
        Future "future" "the time is ahead of the clock; check the source's clock and time zone",
        TooOld "too_old" "the time is hours behind the other records; check the source's clock and time zone",
        NotABoarding "not_a_boarding" "a top-up, a void, a rail entry or an unknown fare_action; those can be mapped under [taps.actions]",
        Unmatched "unmatched" "no tracked bus was at a stop then; check that taps and positions share vehicle ids and dates",
        OverLimit "over_limit" "too many vehicles or waiting records; see the limits in the manual",
        Avro "avro" "the record seems to be Avro, which is not read; send JSON, headwayd's protobuf or GTFS-Realtime",
        Tombstone "tombstone" "the Kafka record has no value, as when a key is deleted from a compacted topic",
        NotPriority "not_priority" "the controller's event is not about bus priority",
        SecondTracker "second_tracker" "the same bus is reporting under another id",
        UnknownSignal "unknown_signal" "the signals file has no such signal; give both files the same ids",
    }
}

impl Rejection {
    /// Whether healthy feeds are full of these.
    pub fn is_ordinary(self) -> bool {
        matches!(
            self,
            Self::Repeated
                | Self::OutOfOrder
                | Self::SecondTracker
                | Self::NotABoarding
                | Self::Tombstone
                | Self::NotPriority
                | Self::UnknownSignal
        )
    }
}
