"""The dashboard: static files, with uPlot from its installed package."""

from fastapi import APIRouter

router = APIRouter(include_in_schema=False)
