#ifndef itkTemplateMatchingImageFilter_h
#define itkTemplateMatchingImageFilter_h

#include "brainwarp/core/SettingMacro.h"
#include "brainwarp/core/VectorImage.h"
#include "brainwarp/filters/TemplateMatching.h"
#include "itkWholeImageFilter.h"
#include <itkIdentityTransform.h>

namespace itk
{
/** \class TemplateMatchingImageFilterEnums
 * \ingroup BrainWarp
 */
class TemplateMatchingImageFilterEnums
{
public:
  enum class Similarity : uint8_t
  {
    SquaredDifference = 0,
    Correlation = 1,        ///< Holds under a bias field.
    MutualInformation = 2,  ///< A window's share of that of the whole images. Holds between contrasts.
    NormalizedGradients = 3 ///< The squared cosine between the gradients. Holds between contrasts, under a bias field.
  };
};

/** \class TemplateMatchingImageFilter
 * \brief For each voxel x of the input, the displacement d to a neighbouring voxel under which the window about x best
 * matches the moving image about T(x + d), as in Suarez, Westin and others (2002), section 3.2.
 *
 * The output is a displacement field, in physical units. The windows share running sums, so the cost does not depend
 * on their size. Where no displacement is better than none, it is zero.
 *
 * Call Update again after changing an input or a setting. One object serves one thread at a time.
 *
 * \ingroup BrainWarp
 */
template <typename TInputImage, typename TOutputImage>
class ITK_TEMPLATE_EXPORT TemplateMatchingImageFilter : public WholeImageFilter<TInputImage, TOutputImage>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(TemplateMatchingImageFilter);

  using Self = TemplateMatchingImageFilter;
  using Superclass = WholeImageFilter<TInputImage, TOutputImage>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(TemplateMatchingImageFilter, WholeImageFilter);

  static constexpr unsigned int ImageDimension = TInputImage::ImageDimension;
  using SimilarityEnum = TemplateMatchingImageFilterEnums::Similarity;
  using TransformType = Transform<double, ImageDimension, ImageDimension>;
  using MaskType = SpatialObject<ImageDimension>;

  /** On any grid. */
  itkSetInputMacro(MovingImage, TInputImage);
  itkGetInputMacro(MovingImage, TInputImage);

  /** It only lowers the overlap. */
  itkSetConstObjectMacro(MovingImageMask, MaskType);

  /** T, by default the identity. After changing its parameters, call Modified on the filter. */
  itkSetConstObjectMacro(MovingTransform, TransformType);

  /** Of the window, in voxels; 2 by default. */
  brainwarpSettingMacro(Radius, unsigned int, 0, 100);

  /** The squared difference by default. */
  void SetSimilarity(SimilarityEnum similarity)
  {
    m_Similarity = similarity;
    this->Modified();
  }
  SimilarityEnum GetSimilarity() const { return m_Similarity; }

  /** Whether parabolas through the costs refine the displacement; on by default. */
  itkSetMacro(UseSubVoxelRefinement, bool);
  itkGetConstMacro(UseSubVoxelRefinement, bool);

#ifndef ITK_WRAPPING_PARSER
  /** From the input, and the moving image on its grid under one displacement, the cost of each voxel's window. */
  using CostFunctionType = std::function<typename TInputImage::Pointer(TInputImage *, TInputImage *)>;

  /** Replaces the similarity, unless it is empty. It runs on the caller's thread, and its exceptions reach the caller.
   * The costs of all the displacements are kept, in floats. */
  void SetCostFunction(CostFunctionType function)
  {
    m_CostFunction = std::move(function);
    this->Modified();
  }
#endif

  /** Of the last update: the share of each window that lands in the moving image and its mask. */
  typename TInputImage::Pointer GetOverlapImage() const { return this->template ImageOf<TInputImage>(m_Overlap); }

protected:
  TemplateMatchingImageFilter() { this->AddRequiredInputName("MovingImage"); }
  ~TemplateMatchingImageFilter() override = default;

  void GenerateWholeOutput(const brainwarp::Grid & grid) override
  {
    brainwarp::MatchingSettings settings{};
    settings.similarity = static_cast<brainwarp::MatchingSettings::Similarity>(m_Similarity);
    settings.radius = static_cast<int>(m_Radius);
    settings.refine = m_UseSubVoxelRefinement;
    if (m_CostFunction)
    {
      settings.cost = [this](const brainwarp::ScalarVolume & fixed, const brainwarp::ScalarVolume & moving) {
        return this->CallCostFunction(fixed, moving);
      };
    }

    const auto fixed = brainwarp::MaskedImage::Of(*this->GetInput());
    const auto moving = brainwarp::MaskedImage::Of(*this->GetMovingImage(), m_MovingImageMask.GetPointer());
    const auto transform = brainwarp::Model::Of<ImageDimension>(m_MovingTransform);
    brainwarp::Matches matches = brainwarp::MatchTemplates(grid, fixed, moving, *transform, settings);
    brainwarp::VectorsOf(*this->GetOutput()).Write(matches.displacement);
    m_Overlap = std::move(matches.overlap);
  }

  void PrintSelf(std::ostream & os, Indent indent) const override
  {
    Superclass::PrintSelf(os, indent);
    os << indent << "Radius: " << m_Radius << '\n';
    os << indent << "Similarity: " << static_cast<int>(m_Similarity) << '\n';
    os << indent << "UseSubVoxelRefinement: " << m_UseSubVoxelRefinement << '\n';
  }

private:
  brainwarp::ScalarVolume CallCostFunction(const brainwarp::ScalarVolume & fixed,
                                           const brainwarp::ScalarVolume & moving) const
  {
    const auto fixedImage = this->template ImageOf<TInputImage>(fixed);
    const auto movingImage = this->template ImageOf<TInputImage>(moving);
    const auto cost = m_CostFunction(fixedImage, movingImage);
    const bool hasVoxels = cost && cost->GetBufferPointer() != nullptr;
    if (!hasVoxels || cost->GetBufferedRegion().GetSize() != this->GetOutput()->GetBufferedRegion().GetSize())
    {
      itkExceptionMacro("The cost function must return an image of the input's size.");
    }
    return brainwarp::ReadVolume(cost->GetBufferPointer(), fixed.GetLayout().size);
  }

  typename MaskType::ConstPointer m_MovingImageMask;
  typename TransformType::ConstPointer m_MovingTransform{ IdentityTransform<double, ImageDimension>::New() };
  unsigned int m_Radius{ 2 };
  SimilarityEnum m_Similarity{ SimilarityEnum::SquaredDifference };
  bool m_UseSubVoxelRefinement{ true };
  std::function<typename TInputImage::Pointer(TInputImage *, TInputImage *)> m_CostFunction;
  brainwarp::ScalarVolume m_Overlap;
};
} // namespace itk

#endif
