#include "itkLocalBasisOptimizer.h"

#include "brainwarp/metrics/FieldMetric.h"
#include "kernels/Rows.h"
#include "optimizers/BoxSearch.h"
#include "optimizers/Patch.h"

namespace itk
{
namespace
{
using namespace brainwarp;
using Coefficients = vnl_vector<double>;

/** The last level of a transform, and the whole transform's field on the virtual grid, kept in step. */
class LevelFit
{
public:
  LevelFit(const FieldMetric & metric, const LocalBasisOptimizer & settings)
    : m_Metric(metric)
    , m_Settings(settings)
    , m_Parts(metric.GetMovingModel()->Split())
    , m_Basis(std::dynamic_pointer_cast<const RadialBasis>(m_Parts.inner->GetBasis()))
    , m_Grid(metric.GetComparison().GetGrid())
    , m_Whole(Domain::Whole(m_Grid.size))
    , m_Field(m_Grid)
  {
    this->Check();
    m_Parameters = m_Parts.inner->GetTransform().GetParameters();
    m_Basis->MakeRenderer(m_Grid)->Render(m_Parameters.data_block(), m_Whole, m_Field);
    Multiply(m_Grid.toPhysical.Inverse().matrix, m_Whole, m_Field);

    const auto & [support, centres] = m_Basis->GetLevels().back();
    const std::size_t size = std::max(settings.GetGroupSize(), 1U);
    m_First = m_Parameters.size() - centres.size() * m_Grid.dimension;
    m_GroupLength = size * m_Grid.dimension;
    for (std::size_t k = 0; k < centres.size(); k += size)
    {
      m_Groups.push_back({ support, { centres.data() + k, centres.data() + std::min(k + size, centres.size()) } });
      m_Footprints.emplace_back(m_Groups.back(), m_Grid);
    }
    m_Waves = SortIntoWaves(m_Footprints);
    const auto largest = std::max_element(m_Footprints.begin(), m_Footprints.end(), [](const auto & a, const auto & b) {
      return !b.IsEmpty() && (a.IsEmpty() || a.box.Count() < b.box.Count());
    });
    if (!largest->IsEmpty())
    {
      m_Table.emplace(m_Basis->GetCubic(), m_Groups[largest - m_Footprints.begin()], largest->box);
    }
  }

  /** This also takes the statistics that the groups then hold. */
  double Cost() const { return this->CostOf(m_Field, nullptr); }

  /** `goOn` is asked after each wave. */
  void FitGroups(const std::function<bool()> & goOn)
  {
    const Comparison & comparison = m_Metric.GetComparison();
    const AffineMap outer = m_Parts.outer ? m_Parts.outer->AsAffine().value() : AffineMap();
    const double membrane = m_Metric.GetPenalties().AsMembraneWeight().value();
    this->ChangeGroups(goOn, [&](Patch & patch, std::size_t first, std::size_t count) {
      if (!patch.Gather(comparison, outer, membrane))
      {
        return Coefficients(count, 0.0);
      }
      return this->Search(first, count,
                          [&](const Coefficients & x, Coefficients * gradient) { return patch.Evaluate(x, gradient); });
    });
  }

  void FitWholeLevel(const std::function<bool()> & goOn)
  {
    const auto renderer =
      RadialBasis(m_Grid.dimension, m_Basis->GetCubic(), { m_Basis->GetLevels().back() }).MakeRenderer(m_Grid);
    const Matrix3 toCells = m_Grid.toPhysical.Inverse().matrix;
    Field trial(m_Grid);
    Field force(m_Grid);
    const Coefficients change =
      this->Search(m_First, m_Parameters.size() - m_First, [&](const Coefficients & x, Coefficients * gradient) {
        renderer->Render(x.data_block(), m_Whole, trial);
        Multiply(toCells, m_Whole, trial);
        m_Whole.ForEachRow([&](const Row & row) {
          for (unsigned int c = 0; c < m_Grid.dimension; ++c)
          {
            const std::array<const float *, 2> rows{ trial.components[c].At(row.offset),
                                                     m_Field.components[c].At(row.offset) };
            kernels::WeightedSum(rows.data(), std::array{ 1.0F, 1.0F }.data(), 2, trial.components[c].At(row.offset),
                                 row.n);
          }
        });
        if (gradient == nullptr)
        {
          return this->CostOf(trial, nullptr);
        }
        ClearOutside({}, m_Whole, force);
        const double cost = goOn() ? this->CostOf(trial, &force) : 0; // with no force, the search ends
        Multiply(toCells.transpose(), m_Whole, force);
        renderer->PullBack(force, m_Whole, gradient->fill(0).data_block());
        return cost;
      });
    // In two halves, as a function alone may squeeze what its neighbours will ease.
    for (int half = 0; half < 2; ++half)
    {
      this->ChangeGroups(
        [] { return true; },
        [&](Patch &, std::size_t first, std::size_t count) { return change.extract(count, first - m_First) / 2.0; });
    }
  }

  void Store() const
  {
    OptimizerParameters<double> parameters(m_Parameters.size());
    parameters.copy_in(m_Parameters.data_block());
    const_cast<TransformBaseTemplate<double> &>(m_Parts.inner->GetTransform()).SetParameters(parameters);
  }

private:
  void Check() const
  {
    const auto require = [](bool holds, const char * what) {
      if (!holds)
      {
        itkGenericExceptionMacro("LocalBasisOptimizer needs " << what << '.');
      }
    };
    require(m_Basis && !m_Basis->GetLevels().empty(), "a CompactRBFTransform with at least one level");
    require(!m_Parts.outer || m_Parts.outer->AsAffine(), "any initial transform to be linear");
    require(m_Metric.GetPenalties().AsMembraneWeight().has_value(), "its regularizers to be membrane energies");
    require(dynamic_cast<const PointwiseSimilarity *>(&m_Metric.GetComparison().GetSimilarity()) != nullptr,
            "squared differences, the correlation ratio or mutual information as its metric");
  }

  double CostOf(const Field & field, Field * force) const
  {
    const double cost = m_Metric.GetComparison().Evaluate(m_Parts.outer.get(), field, force);
    const double weight = m_Metric.GetPenalties().AsMembraneWeight().value();
    // Without its volume term, the hyperelastic energy is the membrane energy, and it is vectorised on fields.
    return cost + (weight > 0 ? MakeHyperelasticEnergy(2, 0)->OfField(field, m_Whole.Trimmed(0, 1, m_Grid.dimension),
                                                                      weight, force)
                              : 0);
  }

  /** The change of `count` parameters from `first`. */
  Coefficients Search(std::size_t first, std::size_t count, decltype(BoxSearch::objective) objective) const
  {
    const double trusted = 0.4 * m_Groups[0].support; // a function alone folds at about half of its support
    const double bound = m_Settings.GetMaximumCoefficient();
    BoxSearch search{ std::move(objective), Coefficients(count), Coefficients(count), 0.03 * m_Groups[0].support };
    for (std::size_t k = 0; k < count; ++k)
    {
      search.lower[k] = std::clamp(-bound - m_Parameters[first + k], -trusted, 0.0);
      search.upper[k] = std::clamp(bound - m_Parameters[first + k], 0.0, trusted);
    }
    return m_Settings.GetUseSimplex() ? search.Simplex() : search.SteepestDescent(m_Settings.GetNumberOfLineSearches());
  }

  /** Commits changeOf(patch, first parameter, count) for each group. */
  template <typename TChangeOf>
  void ChangeGroups(const std::function<bool()> & goOn, const TChangeOf & changeOf)
  {
    for (const std::vector<std::size_t> & wave : m_Waves)
    {
      ParallelFor(wave.size(), 10 * wave.size() * m_Table->support.Count(), [&](std::size_t member) {
        const std::size_t g = wave[member];
        std::optional<BasisTable> own;
        if (!m_Table->Serves(m_Groups[g], m_Footprints[g].box))
        {
          own.emplace(m_Basis->GetCubic(), m_Groups[g], m_Footprints[g].box);
        }
        Patch patch(own ? *own : *m_Table, m_Footprints[g], m_Field);
        const std::size_t first = m_First + g * m_GroupLength;
        const Coefficients change = changeOf(patch, first, m_Groups[g].centres.size() * m_Grid.dimension);
        const double part = patch.Commit(change, static_cast<float>(m_Settings.GetMinimumJacobian()));
        m_Parameters.update(m_Parameters.extract(change.size(), first) + part * change, first);
      });
      if (!goOn())
      {
        return;
      }
    }
  }

  const FieldMetric & m_Metric;
  const LocalBasisOptimizer & m_Settings;
  Model::Parts m_Parts;
  std::shared_ptr<const RadialBasis> m_Basis;
  Grid m_Grid;
  Domain m_Whole;
  Field m_Field;
  Coefficients m_Parameters;
  std::size_t m_First = 0;
  std::size_t m_GroupLength = 0;
  std::vector<RadialBasis::Level> m_Groups;
  std::vector<Footprint> m_Footprints;
  std::vector<std::vector<std::size_t>> m_Waves;
  std::optional<BasisTable> m_Table;
};
} // namespace

LocalBasisOptimizer::LocalBasisOptimizer()
{
  m_NumberOfIterations = 1;
  m_NumberOfWorkUnits = ThreadLimit::Current();
}

void LocalBasisOptimizer::StartOptimization(bool doOnlyInitialization)
{
  const MetricTypePointer keptAlive = m_Metric;
  const auto * metric = dynamic_cast<const FieldMetric *>(keptAlive.GetPointer());
  if (metric == nullptr)
  {
    itkExceptionMacro("The metric must be a ForceFieldMetric.");
  }
  if (m_UseSimplex && m_GroupSize == 0)
  {
    itkExceptionMacro("The simplex cannot fit a whole level at once. Set a GroupSize.");
  }
  const ThreadLimit threads(m_NumberOfWorkUnits);
  LevelFit fit(*metric, *this);
  if (doOnlyInitialization)
  {
    return;
  }

  const Comparison * const comparison = &metric->GetComparison();
  const Grid grid = comparison->GetGrid();
  const auto notify = [&](const EventObject & event) {
    this->InvokeEvent(event);
    if (&metric->GetComparison() != comparison || !comparison->GetGrid().Matches(grid))
    {
      itkExceptionMacro("An observer initialized the metric again during the optimization.");
    }
    return !m_Stop;
  };
  const auto goOn = [&] { return notify(ProgressEvent()); };
  m_Stop = false;
  m_StopCondition = "LocalBasisOptimizer: running";
  m_CurrentMetricValue = fit.Cost();
  notify(StartEvent());
  for (m_CurrentIteration = 0;
       m_CurrentIteration < m_NumberOfIterations && !m_Stop && comparison->GetValidSamples() > 0; ++m_CurrentIteration)
  {
    m_GroupSize == 0 ? fit.FitWholeLevel(goOn) : fit.FitGroups(goOn);
    fit.Store();
    m_CurrentMetricValue = fit.Cost();
    notify(IterationEvent());
  }
  m_StopCondition = m_Stop ? "LocalBasisOptimizer: stopped by an observer" : "LocalBasisOptimizer: all iterations done";
  this->InvokeEvent(EndEvent());
}

void LocalBasisOptimizer::PrintSelf(std::ostream & os, Indent indent) const
{
  Superclass::PrintSelf(os, indent);
  os << indent << "GroupSize: " << m_GroupSize << '\n';
  os << indent << "UseSimplex: " << m_UseSimplex << '\n';
  os << indent << "NumberOfLineSearches: " << m_NumberOfLineSearches << '\n';
  os << indent << "MaximumCoefficient: " << m_MaximumCoefficient << '\n';
  os << indent << "MinimumJacobian: " << m_MinimumJacobian << '\n';
}
} // namespace itk
