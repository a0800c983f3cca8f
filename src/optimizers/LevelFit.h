#ifndef brainwarp_LevelFit_h
#define brainwarp_LevelFit_h

#include "brainwarp/metrics/FieldMetric.h"
#include "itkLocalBasisOptimizer.h"
#include "optimizers/BoxSearch.h"
#include "optimizers/Patch.h"

namespace itk::brainwarp
{
/** The work of LocalBasisOptimizer: the coefficients of a transform's last level, and the whole transform's field on
 * the virtual grid, kept in step. */
class LevelFit
{
public:
  /** Reports progress, and says whether to go on. */
  using GoOn = std::function<bool()>;

  /** Throws unless the metric, its regularizers and its transform are of kinds that it can fit. */
  LevelFit(const FieldMetric & metric, const LocalBasisOptimizer & settings);

  /** This also takes the statistics that the groups then hold. */
  double Cost() const { return this->CostOf(m_Field, nullptr); }

  /** Fits each group once. `goOn` is asked after each wave. */
  void FitGroups(const GoOn & goOn);

  /** Fits all of the level's coefficients together. `goOn` is asked before each line search. */
  void FitWholeLevel(const GoOn & goOn);

  /** Writes the coefficients to the transform. */
  void Store() const;

private:
  using Coefficients = vnl_vector<double>;

  /** Successive parameters of the transform. */
  struct ParameterRange
  {
    std::size_t first = 0;
    std::size_t count = 0;
  };

  using ChangeOfGroup = std::function<Coefficients(Patch &, ParameterRange)>;

  void Check() const;
  void FormGroups();

  /** Of the similarity and the membrane energy, for a field in units of its cells. */
  double CostOf(const Field & field, Field * force) const;

  /** The change of those parameters that minimises the objective, within their bounds. */
  Coefficients Search(ParameterRange range, BoxSearch::Objective objective) const;

  /** Commits as much of each group's change as is safe, one wave after another. */
  void ChangeGroups(const ChangeOfGroup & changeOf, const GoOn & goOn);
  void ChangeGroup(std::size_t group, const ChangeOfGroup & changeOf);

  const FieldMetric & m_Metric;
  const LocalBasisOptimizer & m_Settings;
  Model::Parts m_Parts;
  std::shared_ptr<const RadialBasis> m_Basis;
  Grid m_Grid;
  Domain m_Whole;
  Field m_Field;             ///< In units of its cells.
  Coefficients m_Parameters; ///< Of all levels.
  ParameterRange m_Level;

  std::size_t m_ParametersPerGroup = 0; ///< The last group may have fewer.
  std::vector<RadialBasis::Level> m_Groups;
  std::vector<Footprint> m_Footprints;
  std::vector<std::vector<std::size_t>> m_Waves; ///< Of groups that do not meet.
  std::optional<BasisTable> m_SharedTable;       ///< Empty if no group reaches the grid.
};
} // namespace itk::brainwarp

#endif
