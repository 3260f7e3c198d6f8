// The parts of the API's messages that the page reads. proto/headwayd/v1 says what each field means.

export interface Corridor {
  name: string;
  mode: string;
  time_zone: string;
  agency: string;
  simulated: boolean;
  currency: string;
}

export interface Status {
  corridor: string;
  time?: string;
  efficiency?: number;
  usual_efficiency?: number;
  warnings: string[];
  level: string;
  absent_reason: string;
  absent_explanation: string;
  cost_per_minute?: number;
  demand: string;
  leading_cause: string;
  shortfall: { route_id: string; cause: string; cost_per_minute: number; explanation: string }[];
  period?: { start_time: string; resilience: number; lowest_efficiency: number; recovery_minutes: number };
  forecast?: { rates: { minutes_ahead: number; efficiency: number }[] };
  routes: RouteStatus[];
  suggested_control_stops: { route_id: string; stop_id: string; name: string }[];
  signals: SignalStatus[];
  silent_vehicles: string[];
  long_dwells: LongDwells[];
  feeds: FeedStatus[];
  plan_version: number;
  open_incidents: number;
  today: { excess_wait_secs?: number; on_time_share?: number; trips_due: number; trips_operated: number };
  proposal?: Proposal;
}

export interface RouteStatus {
  hold_compliance?: number;
  route_id: string;
  scheduled_headway_secs?: number;
  headway_secs?: number;
  route_name: string;
  route_long_name: string;
  planned_headway_secs?: number;
  excess_wait_on_plan_secs?: number;
  on_time_share?: number;
  planned_buses: number;
  observed_buses?: number;
}

export interface SignalStatus {
  signal_id: string;
  failing: boolean;
  passed: number;
  missed_dwell_overrun: number;
  missed_other: number;
  requests?: number;
  served_requests?: number;
  delay_secs: number;
  rider_minutes?: number;
}

export interface LongDwells {
  signal_id: string;
  stop_name: string;
  misses: number;
  mean_extra_dwell_secs: number;
  window_secs: number;
  rider_minutes?: number;
}

export interface FeedStatus {
  stream: string;
  stale: boolean;
  silent_secs: number;
  latest_time?: string;
  age_secs?: number;
  read: number;
  used: number;
  rejected: Record<string, number>;
  error: string;
}

export interface Claim {
  saved_minutes_per_hour: number;
  least_minutes_per_hour: number;
  most_minutes_per_hour: number;
  lost_minutes_per_hour: Record<string, number>;
  wait_secs_in_force: number;
  wait_secs: number;
  measured_wait_secs?: number;
  riders_put_off: number;
  riders_passed_by: number;
}

export interface TripChange {
  trip_id: string;
  block_id: string;
  previous_time?: string;
  time?: string;
  vehicle_id: string;
  skipped_stop_ids: string[];
}

export interface ServiceChange {
  id: number;
  summary: string;
  author: string;
  reason: string;
  create_time: string;
  end_time: string;
  is_open_ended: boolean;
}

export interface Trip {
  name: string;
  route_id: string;
  direction_id: number;
  status: string;
  block_id: string;
  vehicle_id: string;
  destination: string;
  start_time: string;
  skipped_stop_ids: string[];
}

export interface Preview {
  service_change: ServiceChange;
  trips: Trip[];
  more_trips: number;
  claim?: Claim;
}

export interface BusOrder {
  time: string;
  stop_name: string;
  block_id: string;
}

/** What a plan or a proposal asks of one route's dispatcher. */
export interface Instructions {
  route_id: string;
  trip_changes: TripChange[];
  orders: BusOrder[];
}

export interface Proposal {
  claim?: Claim;
  id: number;
  plan_version: number;
  expire_time: string;
  reason: string;
  saving_per_hour: number;
  vehicles: number;
  fleet: number;
  service_changes: ServiceChange[];
  changes: (Instructions & {
    headway_minutes_in_force: number;
    headway_minutes: number;
    vehicles_in_force: number;
    missing_vehicles: number;
    runs_by_gaps: boolean;
    vehicles: number;
    slack_minutes: number;
    end_time?: string;
  })[];
}

export interface Plan {
  version: number;
  source: string;
  end_time?: string;
  service_changes: ServiceChange[];
  routes: (Instructions & { headway_minutes?: number; vehicles: number; missing_vehicles: number; follows_timetable: boolean })[];
}

export interface PricedPlan {
  method: string;
  routes: { route_id: string; headway_minutes: number }[];
  resilience: number;
  cost_per_minute: Record<string, number>;
  vehicles: number;
  expected_misses_per_hour: number;
  breaches: string[];
}

export interface Change {
  version: number;
  time: string;
  action: string;
  author: string;
  reason: string;
  summary: string;
  claim?: Claim;
}

export interface EfficiencyPoint {
  time: string;
  efficiency: number;
}

export interface Miss {
  time: string;
  signal_id: string;
  route_id: string;
  vehicle_id: string;
  cause: string;
  delay_secs: number;
}

export interface Hold {
  vehicle_id: string;
  route_name: string;
  stop_name: string;
  is_terminal: boolean;
  at_stop: boolean;
  depart_time: string;
  hold_secs: number;
  explanation: string;
}

export interface DriverAdvice {
  vehicle_id: string;
  route_name: string;
  destination: string;
  hold?: Hold;
  gap_ahead_secs?: number;
  gap_behind_secs?: number;
  headway_secs?: number;
  instructions: string[];
  label: string;
  depart_time?: string;
  stop?: Place;
  at_stop: boolean;
  is_trip_guessed: boolean;
  condition: string;
  activity: string;
}

export interface Prediction {
  vehicle_id: string;
  route_id: string;
  direction_id: number;
  stop_id: string;
  arrival_time: string;
}

export interface Incident {
  id: string;
  kind: string;
  title: string;
  route_id: string;
  signal_id: string;
  latitude?: number;
  longitude?: number;
  start_time: string;
  summary: string;
  remedy: string;
  rider_minutes_per_hour?: number;
  proposal_id: number;
  acknowledged_by: string;
  paths: { latitudes: number[]; longitudes: number[] }[];
  suggestion?: object;
}

export interface Day {
  date: string;
  start_time?: string;
  end_time?: string;
  mean_efficiency?: number;
  lowest_efficiency?: number;
  recovery_minutes?: number;
  leading_cause: string;
  incidents: number;
  has_trips: boolean;
}

export interface Place {
  id: string;
  name: string;
  latitude: number;
  longitude: number;
}

export interface LineShape {
  route_id: string;
  direction_id: number;
  latitudes: number[];
  longitudes: number[];
  distances_m: number[];
}

export interface Trail {
  vehicle_id: string;
  points: { time: string; distance_m: number }[];
}

export interface LineBus {
  vehicle_id: string;
  distance_m: number;
  gap_ahead_secs?: number;
  is_bunched: boolean;
  is_after_gap: boolean;
  is_waiting: boolean;
  label: string;
  activity: string;
  late_secs?: number;
  depart_time?: string;
  hold?: Hold;
}

export interface Line {
  route_id: string;
  route_name: string;
  direction_id: number;
  stops: { stop_id: string; name: string; distance_m: number; is_control_stop: boolean }[];
  signals: { signal_id: string; distance_m: number }[];
  buses: LineBus[];
  stopped_buses: LineBus[];
  is_not_kept: boolean;
  length_m: number;
  destination: string;
  trails: Trail[];
  predicted_trails: Trail[];
}

export interface Replies {
  ListCorridors: { corridors: Corridor[]; elsewhere: { name: string; owner_url: string }[]; can_control: boolean };
  GetStatus: { status: Status };
  GetEfficiencyHistory: { points: EfficiencyPoint[] };
  ListLines: { lines: Line[]; time: string };
  ListPriorityMisses: { misses: Miss[] };
  ListHolds: { holds: Hold[]; road_time: string };
  ListPredictions: { predictions: Prediction[] };
  ListIncidents: { incidents: Incident[] };
  AcknowledgeIncident: { incident: Incident };
  DismissIncident: { incident: Incident };
  ListTrips: { trips: Trip[] };
  PreviewServiceChange: Preview;
  ChangeService: { service_change: ServiceChange };
  ExtendServiceChange: { plan: Plan };
  EndServiceChange: { plan: Plan };
  ListDriverAdvice: {
    advice: DriverAdvice[];
    road_time: string;
    positions: FeedStatus;
    has_plan: boolean;
    places: Place[];
    vehicle_labels: Record<string, string>;
  };
  GetMap: { shapes: LineShape[]; signals: Place[] };
  ListDays: { days: Day[] };
  GetPlayback: { lines: Line[]; incidents: Incident[]; efficiency?: number; forgotten_incidents: number };
  GetReport: { html: string };
  GetPlan: { plan: Plan };
  ListPlanHistory: { changes: Change[] };
  Optimize: { plans: PricedPlan[]; forecast_time: string };
  ApproveProposal: { plan: Plan };
  RejectProposal: { plan: Plan };
  RevertToTimetable: { plan: Plan };
}

/** What the overview knows of one corridor. */
export interface Summary {
  corridor: Corridor;
  status: Status;
  points: EfficiencyPoint[];
  changes: Change[];
  days: Day[];
}
