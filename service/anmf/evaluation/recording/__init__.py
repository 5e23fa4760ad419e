"""Our detector beside FFT CFAR, on a user's recording with targets added.

looks       the order in which the frames are played
coverage    where the channel looks
targets     the targets that are added
channel     what the engine finds
rival       what each setting of FFT CFAR finds
gains       the two compared at equal false alarms
study       the whole of it, within a budget of work
summary     tables, verdicts and the picture
"""
