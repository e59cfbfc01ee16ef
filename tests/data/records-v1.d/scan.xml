<?xml version='1.0' encoding='UTF-8'?>
<scanlist>
<scan><count>1</count><minutes>0.0016666666666666668</minutes><tic>0</tic><maxpeak>0</maxpeak></scan>
<scan><count>2</count><minutes>0.0033666666666666667</minutes><tic>0</tic><maxpeak>0</maxpeak></scan>
</scanlist>
