"""The lowest levels of H, from correlation functions of a population (Ceperley and Bernu)."""
