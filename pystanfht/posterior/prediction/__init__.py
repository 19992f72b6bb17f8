"""What a posterior says on the clinical scale: about profiles, patients and arms."""
