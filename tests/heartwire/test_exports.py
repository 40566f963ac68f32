import heartwire

PUBLIC = {
    *("Monitor", "Settings", "FeatureWindow", "Cluster", "SimilarBeat"),
    *("Event", "Alert", "Beat", "Features", "Finding", "Label", "Quality", "Rhythm", "Summary"),
    *("perception_vectors", "PERCEPTION_COMPONENTS"),
    *("Stage", "QrsDetector", "Context", "AlertKind", "FindingKind", "LabelledBeat", "FilteredEcg"),
    *("check_stages", "RiverModel"),
    *("Publisher", "Reviewer", "StreamLimits", "subscribe"),
    *("HeartwireError", "InputError", "RejectedError", "SnapshotError", "TransportError"),
}


def test_the_public_names_are_these_and_all_load():
    assert set(heartwire.__all__) == PUBLIC
    assert all(getattr(heartwire, name) for name in PUBLIC)
