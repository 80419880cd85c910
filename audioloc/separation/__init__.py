"""From sound and tracks to one voice per talker."""
